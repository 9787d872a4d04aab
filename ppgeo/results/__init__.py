"""What the user gets back: results and surfaces, as text, JSON, figures and reports."""
