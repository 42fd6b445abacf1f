"""The published tables and figures, with the stored runs that stand beside them."""
