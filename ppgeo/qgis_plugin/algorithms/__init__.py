"""The tools in the toolbox."""
