"""One kind of station for each model, over a shared way of keeping a cache."""
