"""What the methods paragraph can cite. docs/references.md has these and the rest."""

SOURCES = {
    "wen": "Wen S, Gallas BD. Three-way mixed effect ANOVA to estimate MRMC limits of agreement. Statistics in "
    "Biopharmaceutical Research 2022;14:532–541.",
    "bland": "Bland JM, Altman DG. Agreement between methods of measurement with multiple observations per "
    "individual. Journal of Biopharmaceutical Statistics 2007;17:571–582.",
    "henderson": "Henderson CR. Estimation of variance and covariance components. Biometrics 1953;9:226–252.",
    "searle": "Searle SR, Casella G, McCulloch CE. Variance Components. New York: Wiley; 1992.",
    "graybill": "Graybill FA, Wang CM. Confidence intervals on nonnegative linear combinations of variances. Journal "
    "of the American Statistical Association 1980;75:869–873.",
    "mandel": "Mandel J. Non-additivity in two-way analysis of variance. Journal of the American Statistical "
    "Association 1961;56:878–888.",
    "zou": "Zou GY. Confidence interval estimation for the Bland–Altman limits of agreement with multiple "
    "observations per individual. Statistical Methods in Medical Research 2013;22:630–642.",
    "obuchowski": "Obuchowski NA, Subhas N, Schoenhagen P. Testing for interchangeability of imaging tests. Academic "
    "Radiology 2014;21:1483–1489.",
    "christensen": "Christensen HS, Borgbjerg J, Børty L, Bøgsted M. On Jones et al.'s method for extending "
    "Bland-Altman plots to limits of agreement with the mean for multiple observers. BMC Medical Research "
    "Methodology 2020;20:304.",
    "tukey": "Tukey JW. Bias and confidence in not-quite large samples. Annals of Mathematical Statistics 1958;29:614.",
    "miller": "Miller RG. Jackknifing variances. Annals of Mathematical Statistics 1968;39:567–582.",
    "pitman": "Pitman EJG. A note on normal correlation. Biometrika 1939;31:9–12.",
    "de_vet": "de Vet HCW, Terwee CB, Knol DL, Bouter LM. When to use agreement versus reliability measures. Journal "
    "of Clinical Epidemiology 2006;59:1033–1039.",
    "mcgraw": "McGraw KO, Wong SP. Forming inferences about some intraclass correlation coefficients. Psychological "
    "Methods 1996;1:30–46.",
    "linnet": "Linnet K. Estimation of the linear relationship between the measurements of two methods with "
    "proportional errors. Statistics in Medicine 1990;9:1463–1473.",
    "passing": "Passing H, Bablok W. A new biometrical procedure for testing the equality of measurements from two "
    "different analytical methods. Journal of Clinical Chemistry and Clinical Biochemistry 1983;21:709–720.",
    "gwet": "Gwet KL. Handbook of Inter-Rater Reliability, 4th edition. Gaithersburg: Advanced Analytics; 2014.",
    "wilson": "Wilson EB. Probable inference, the law of succession, and statistical inference. Journal of the "
    "American Statistical Association 1927;22:209–212.",
}
