"""The works that a paper's sentences can cite."""

import re
from collections.abc import Iterable

from crcdsl.core.document import Heading, Paragraph, Part

_WORKS = {
    "Baraff et al. 2016": "Baraff AJ, McCormick TH, Raftery AE (2016). Estimating uncertainty in "
    "respondent-driven sampling using a tree bootstrap method. Proceedings of the National Academy "
    "of Sciences 113: 14668-14673.",
    "Bishop et al. 1975": "Bishop YMM, Fienberg SE, Holland PW (1975). Discrete Multivariate "
    "Analysis: Theory and Practice. MIT Press.",
    "Chao 1987": "Chao A (1987). Estimating the population size for capture-recapture data with "
    "unequal catchability. Biometrics 43: 783-791.",
    "Chao and Tsay 1998": "Chao A, Tsay PK (1998). A sample coverage approach to multiple-system "
    "estimation with application to census undercount. Journal of the American Statistical "
    "Association 93: 283-293.",
    "Chapman 1951": "Chapman DG (1951). Some properties of the hypergeometric distribution. "
    "University of California Publications in Statistics 1(7): 131-160.",
    "Cormack 1992": "Cormack RM (1992). Interval estimation for mark-recapture studies of closed "
    "populations. Biometrics 48: 567-576.",
    "Draper 1995": "Draper D (1995). Assessment and propagation of model uncertainty. Journal of "
    "the Royal Statistical Society B 57: 45-70.",
    "Fellegi and Sunter 1969": "Fellegi IP, Sunter AB (1969). A theory for record linkage. Journal "
    "of the American Statistical Association 64: 1183-1210.",
    "Gemmell et al. 2004": "Gemmell I, Millar T, Hay G (2004). Capture-recapture estimates of "
    "problem drug use and the use of simulation based confidence intervals in a stratified "
    "analysis. Journal of Epidemiology and Community Health 58: 758-765.",
    "Gile 2011": "Gile KJ (2011). Improved inference for respondent-driven sampling data with "
    "application to HIV prevalence estimation. Journal of the American Statistical Association "
    "106: 135-146.",
    "Hook and Regal 1995": "Hook EB, Regal RR (1995). Capture-recapture methods in epidemiology: "
    "methods and limitations. Epidemiologic Reviews 17: 243-264.",
    "Hook and Regal 1997": "Hook EB, Regal RR (1997). Validity of methods for model selection, "
    "weighting for model uncertainty, and small sample adjustment in capture-recapture estimation. "
    "American Journal of Epidemiology 145: 1138-1144.",
    "Huggins 1989": "Huggins RM (1989). On the statistical analysis of capture experiments. "
    "Biometrika 76: 133-140.",
    "Kassanjee et al. 2012": "Kassanjee R, McWalter TA, Bärnighausen T, Welte A (2012). A new "
    "general biomarker-based incidence estimator. Epidemiology 23: 721-728.",
    "Lagakos et al. 1988": "Lagakos SW, Barraj LM, De Gruttola V (1988). Nonparametric analysis of "
    "truncated survival data, with application to AIDS. Biometrika 75: 515-523.",
    "Lavallée 2007": "Lavallée P (2007). Indirect Sampling. New York: Springer.",
    "Léon 2016": "Léon L (2016). Estimation de prévalences et d'incidences à partir d'enquêtes "
    "épidémiologiques transversales répétées auprès de populations difficiles d'accès. Doctoral "
    "thesis, Université Paris-Saclay.",
    "Manrique-Vallier 2016": "Manrique-Vallier D (2016). Bayesian population size estimation using "
    "Dirichlet process mixtures. Biometrics 72: 1246-1254.",
    "Regal and Hook 1984": "Regal RR, Hook EB (1984). Goodness-of-fit based confidence intervals "
    "for estimates of the size of a closed population. Statistics in Medicine 3: 287-291.",
    "Röver 2020": "Röver C (2020). Bayesian random-effects meta-analysis using the bayesmeta R "
    "package. Journal of Statistical Software 93(6): 1-51.",
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. New York: "
    "Wiley.",
    "van der Heijden et al. 2003": "van der Heijden PGM, Bustami R, Cruyff MJLF, Engbersen G, van "
    "Houwelingen HC (2003). Point and interval estimation of the population size using the "
    "truncated Poisson regression model. Statistical Modelling 3: 305-322.",
    "Volz and Heckathorn 2008": "Volz E, Heckathorn DD (2008). Probability based estimation theory "
    "for respondent driven sampling. Journal of Official Statistics 24: 79-97.",
    "Zwane and van der Heijden 2007": "Zwane EN, van der Heijden PG (2007). Analysing "
    "capture-recapture data when some variables of heterogeneous catchability are not collected or "
    "asked in all registrations. Statistics in Medicine 26: 1069-1089.",
    "Zwane et al. 2004": "Zwane EN, van der Pal-de Bruin K, van der Heijden PGM (2004). The "
    "multiple-record systems estimator when registrations refer to different but overlapping "
    "populations. Statistics in Medicine 23: 2267-2281.",
}


def references(parts: Iterable[Part]) -> list[Part]:
    """Those that the paragraphs cite, under a heading."""
    text = re.sub("[()]", "", " ".join(p.text for p in parts if isinstance(p, Paragraph)))
    cited = [Paragraph(work) for key, work in _WORKS.items() if key in text]
    return [Heading("References"), *cited] if cited else []
