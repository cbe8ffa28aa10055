"""The paper's law: the linear model, its kernels, and the gains taken from them."""
