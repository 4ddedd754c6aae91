"""Text, figures and saved results."""
