"""The two small networks of the default method: input features, layers and weights. Arrays in, arrays out.

They are our addition, and no part of the papers' models. `sfmodel.training` trains them.
"""
