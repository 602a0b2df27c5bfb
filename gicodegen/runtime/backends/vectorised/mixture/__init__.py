"""The twin of `native/c/mixture/`. Series run one by one, and the components of each go abreast."""
