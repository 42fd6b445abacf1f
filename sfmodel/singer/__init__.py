"""Singer identification from uncertain features (Lagrange, Ozerov and Vincent 2012). See notebook 7."""
