"""Text, HTML, plots and progress bars, drawn from plain values and tables."""
