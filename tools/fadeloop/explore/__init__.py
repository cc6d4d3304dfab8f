"""`fadeloop explore`: a page on which estimators are compared."""
