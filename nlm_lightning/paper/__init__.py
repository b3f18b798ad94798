"""The experiments of Yu, Huang and Huang (arXiv:2506.23546), one for each figure."""
