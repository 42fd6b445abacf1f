"""Making the weights that the package ships, or your own."""
