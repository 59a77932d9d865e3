"""Stage 1 on NumPy arrays: the SVM, its sigmoids and coupling, and the features that it sees."""
