"""What every layer uses: checks, types, wording, and the record of a run."""
