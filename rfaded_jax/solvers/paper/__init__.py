"""The paper's series, Mittag-Leffler functions, Caputo method and stability results, in NumPy."""
