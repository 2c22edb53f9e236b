"""The scenarios behind docs/papers.md. The tests check their figures, and `make papers` prints and plots them.

To add a paper, write a module with `tables()` and `plot(figure)`, name it in `__main__`, and give each
table its pair of markers in docs/papers.md.
"""
