"""ICCs, concordance, QIBA's coefficients, TDI, coverage, quantiles and interchangeability."""
