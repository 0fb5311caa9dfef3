"""The works that the explanations cite."""

ANDERSON_RUBIN = (
    "Anderson and Rubin (1949). Estimation of the parameters of a single equation in a complete "
    "system of stochastic equations. Annals of Mathematical Statistics 20."
)
BELLONI = (
    "Belloni, Chen, Chernozhukov and Hansen (2012). Sparse models and methods for optimal "
    "instruments with an application to eminent domain. Econometrica 80."
)
DEBARSY = (
    "Debarsy, Jin and Lee (2015). Large sample properties of the matrix exponential spatial "
    "specification with an application to FDI. Journal of Econometrics 188."
)
DONALD_NEWEY = "Donald and Newey (2001). Choosing the number of instruments. Econometrica 69."
DRUKKER = (
    "Drukker, Egger and Prucha (2013). On two-step estimation of a spatial autoregressive model "
    "with autoregressive disturbances and endogenous regressors. Econometric Reviews 32."
)
FULLER = (
    "Fuller (1977). Some properties of a modification of the limited information estimator. "
    "Econometrica 45."
)
GUPTA = (
    "Gupta (2023). Efficient closed-form estimation of large spatial autoregressions. Journal of "
    "Econometrics 232."
)
HANSEN = (
    "Hansen (1982). Large sample properties of generalized method of moments estimators. "
    "Econometrica 50."
)
JIN_LEE_MANY = (
    "Jin and Lee (2015). Generalized spatial two stage least squares estimation of spatial "
    "autoregressive models with autoregressive disturbances in the presence of endogenous "
    "regressors and many instruments. Manuscript, Ohio State University."
)
JIN_LEE_MESS = (
    "Jin and Lee (2018). Irregular N2SLS and LASSO estimation of the matrix exponential spatial "
    "specification model. Journal of Econometrics 206."
)
KELEJIAN_PRUCHA = (
    "Kelejian and Prucha (1998). A generalized spatial two-stage least squares procedure for "
    "estimating a spatial autoregressive model with autoregressive disturbances. Journal of Real "
    "Estate Finance and Economics 17."
)
KELEJIAN_PRUCHA_HET = (
    "Kelejian and Prucha (2010). Specification and estimation of spatial autoregressive models "
    "with autoregressive and heteroskedastic disturbances. Journal of Econometrics 157."
)
LEE = (
    "Lee (2004). Asymptotic distributions of quasi-maximum likelihood estimators for spatial "
    "autoregressive models. Econometrica 72."
)
LEE_OLS = (
    "Lee (2002). Consistency and efficiency of least squares estimation for mixed regressive, "
    "spatial autoregressive models. Econometric Theory 18."
)
LIN_LEE = (
    "Lin and Lee (2010). GMM estimation of spatial autoregressive models with unknown "
    "heteroskedasticity. Journal of Econometrics 157."
)
LIU_YANG = (
    "Liu and Yang (2015). Modified QML estimation of spatial autoregressive models with unknown "
    "heteroskedasticity and nonnormality. Regional Science and Urban Economics."
)
LESAGE_PACE = (
    "LeSage and Pace (2007). A matrix exponential spatial specification. Journal of "
    "Econometrics 140."
)
LIU_LEE = (
    "Liu and Lee (2013). Two-stage least squares estimation of spatial autoregressive models with "
    "endogenous regressors and many instruments. Econometric Reviews 32."
)
ORD = (
    "Ord (1975). Estimation methods for models of spatial interaction. Journal of the American "
    "Statistical Association 70."
)
PHILLIPS = (
    "Phillips and Liu-Evans (2016). Approximating and reducing bias in 2SLS estimation of dynamic "
    "simultaneous equation models. Computational Statistics and Data Analysis 100."
)
SHEN_XIA = (
    "Shen and Xia (2026). Two-stage least squares model averaging for instrumental variable "
    "models with exogenous variables. doi:10.1080/24754269.2026.2635747."
)
WOOLDRIDGE = (
    "Wooldridge (2010). Econometric Analysis of Cross Section and Panel Data, second edition, "
    "chapters 4 and 5. MIT Press."
)
KAPOOR = (
    "Kapoor, Kelejian and Prucha (2007). Panel data models with spatially correlated error "
    "components. Journal of Econometrics 140."
)
YU_DE_JONG_LEE = (
    "Yu, de Jong and Lee (2008). Quasi-maximum likelihood estimators for spatial dynamic panel "
    "data with fixed effects when both n and T are large. Journal of Econometrics 146."
)
HAUSMAN = (
    "Hausman, Newey, Woutersen, Chao and Swanson (2012). Instrumental variable estimation with "
    "heteroskedasticity and many instruments. Quantitative Economics 3."
)
