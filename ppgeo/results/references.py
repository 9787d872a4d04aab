"""The works that a methods paragraph may cite, by the words that cite them."""

import re

REFERENCES = {
    "Abramson 1982": (
        "Abramson, I. S. (1982). On bandwidth variation in kernel estimates: a square root law. "
        "Annals of Statistics 10, 1217–1223."
    ),
    "Baddeley et al. 2000": (
        "Baddeley, A. J., Møller, J. and Waagepetersen, R. (2000). Non- and semi-parametric "
        "estimation of interaction in inhomogeneous point patterns. Statistica Neerlandica 54, "
        "329–350."
    ),
    "Barr and Schoenberg 2010": (
        "Barr, C. D. and Schoenberg, F. P. (2010). On the Voronoi estimator for the intensity of "
        "an inhomogeneous planar Poisson process. Biometrika 97, 977–984."
    ),
    "Berman and Diggle 1989": (
        "Berman, M. and Diggle, P. J. (1989). Estimating weighted integrals of the second-order "
        "intensity of a spatial point process. Journal of the Royal Statistical Society, Series B"
        " 51, 81–92."
    ),
    "Berman and Turner 1992": (
        "Berman, M. and Turner, T. R. (1992). Approximating point process likelihoods with GLIM. "
        "Applied Statistics 41, 31–38."
    ),
    "Besag and Clifford 1989": (
        "Besag, J. and Clifford, P. (1989). Generalized Monte Carlo significance tests. "
        "Biometrika 76, 633–642."
    ),
    "Biscio and Coeurjolly 2016": (
        "Biscio, C. A. N. and Coeurjolly, J.-F. (2016). Standard and robust intensity parameter "
        "estimation for stationary determinantal point processes. Spatial Statistics 18, 24–39."
    ),
    "Borrajo et al. 2024": (
        "Borrajo, M. I., González-Manteiga, W. and Martínez-Miranda, M. D. (2024). "
        "Goodness-of-fit test for point processes first-order intensity. Computational Statistics"
        " & Data Analysis 194, 107929."
    ),
    "Coeurjolly 2017": (
        "Coeurjolly, J.-F. (2017). Median-based estimation of the intensity of a spatial point "
        "process. Annals of the Institute of Statistical Mathematics 69, 303–331."
    ),
    "Cronie and van Lieshout 2018": (
        "Cronie, O. and van Lieshout, M. N. M. (2018). A non-model-based approach to bandwidth "
        "selection for kernel estimators of spatial intensity functions. Biometrika 105, 455–462."
    ),
    "Duong and Hazelton 2003": (
        "Duong, T. and Hazelton, M. (2003). Plug-in bandwidth matrices for bivariate kernel "
        "density estimation. Journal of Nonparametric Statistics 15, 17–30."
    ),
    "Durbin and Watson 1950": (
        "Durbin, J. and Watson, G. S. (1950). Testing for serial correlation in least squares "
        "regression: I. Biometrika 37, 409–428."
    ),
    "Eilers and Marx 1996": (
        "Eilers, P. H. C. and Marx, B. D. (1996). Flexible smoothing with B-splines and "
        "penalties. Statistical Science 11, 89–121."
    ),
    "Evans 1980": (
        "Evans, I. S. (1980). An integrated system of terrain analysis and slope mapping. "
        "Zeitschrift für Geomorphologie, Supplementband 36, 274–295."
    ),
    "Fay and Feuer 1997": (
        "Fay, M. P. and Feuer, E. J. (1997). Confidence intervals for directly standardized "
        "rates: a method based on the gamma distribution. Statistics in Medicine 16, 791–801."
    ),
    "Fernando and Hazelton 2014": (
        "Fernando, W. T. P. S. and Hazelton, M. L. (2014). Generalizing the spatial relative risk "
        "function. Spatial and Spatio-temporal Epidemiology 8, 1–10."
    ),
    "Fry 1979": (
        "Fry, N. (1979). Random point distributions and strain measurement in rocks. "
        "Tectonophysics 60, 89–105."
    ),
    "Gardner and Knopoff 1974": (
        "Gardner, J. K. and Knopoff, L. (1974). Is the sequence of earthquakes in Southern "
        "California, with aftershocks removed, Poissonian? Bulletin of the Seismological Society "
        "of America 64, 1363–1367."
    ),
    "Garwood 1936": (
        "Garwood, F. (1936). Fiducial limits for the Poisson distribution. Biometrika 28, 437–442."
    ),
    "Guan 2006": (
        "Guan, Y. (2006). A composite likelihood approach in fitting spatial point process "
        "models. Journal of the American Statistical Association 101, 1502–1512."
    ),
    "Härdle and Mammen 1993": (
        "Härdle, W. and Mammen, E. (1993). Comparing nonparametric versus parametric regression "
        "fits. Annals of Statistics 21, 1926–1947."
    ),
    "Helmstetter et al. 2007": (
        "Helmstetter, A., Kagan, Y. Y. and Jackson, D. D. (2007). High-resolution time-independent "
        "grid-based forecast for M ≥ 5 earthquakes in California. Seismological Research Letters "
        "78, 78–86."
    ),
    "Horn 1981": (
        "Horn, B. K. P. (1981). Hill shading and the reflectance map. Proceedings of the IEEE 69, "
        "14–47."
    ),
    "Kelsall and Diggle 1995": (
        "Kelsall, J. E. and Diggle, P. J. (1995). Non-parametric estimation of spatial variation "
        "in relative risk. Statistics in Medicine 14, 2335–2342."
    ),
    "Lavancier et al. 2015": (
        "Lavancier, F., Møller, J. and Rubak, E. (2015). Determinantal point process models and "
        "statistical inference. Journal of the Royal Statistical Society, Series B 77, 853–877."
    ),
    "Langsrud 2005": "Langsrud, Ø. (2005). Rotation tests. Statistics and Computing 15, 53–60.",
    "Loader 1999": ("Loader, C. (1999). Local Regression and Likelihood. Springer, New York."),
    "Mancl and DeRouen 2001": (
        "Mancl, L. A. and DeRouen, T. A. (2001). A covariance estimator for GEE with improved "
        "small-sample properties. Biometrics 57, 126–134."
    ),
    "Matérn 1960": (
        "Matérn, B. (1960). Spatial Variation. Meddelanden från Statens Skogsforskningsinstitut "
        "49(5)."
    ),
    "Møller and Waagepetersen 2004": (
        "Møller, J. and Waagepetersen, R. P. (2004). Statistical Inference and Simulation for "
        "Spatial Point Processes. Chapman and Hall/CRC, Boca Raton."
    ),
    "Møller et al. 1998": (
        "Møller, J., Syversveen, A. and Waagepetersen, R. (1998). Log Gaussian Cox processes. "
        "Scandinavian Journal of Statistics 25, 451–482."
    ),
    "Moradi et al. 2019": (
        "Moradi, M. M., Cronie, O., Rubak, E., Lachieze-Rey, R., Mateu, J. and Baddeley, A. "
        "(2019). Resample-smoothing of Voronoi intensity estimators. Statistics and Computing 29,"
        " 995–1010."
    ),
    "Mrkvička et al. 2021": (
        "Mrkvička, T., Dvořák, J., González, J. A. and Mateu, J. (2021). Revisiting the random "
        "shift approach for testing in spatial statistics. Spatial Statistics 42, 100430."
    ),
    "Myllymäki et al. 2017": (
        "Myllymäki, M., Mrkvička, T., Grabarnik, P., Seijo, H. and Hahn, U. (2017). Global "
        "envelope tests for spatial processes. Journal of the Royal Statistical Society, Series B"
        " 79, 381–404."
    ),
    "Patterson and Thompson 1971": (
        "Patterson, H. D. and Thompson, R. (1971). Recovery of inter-block information when block "
        "sizes are unequal. Biometrika 58, 545–554."
    ),
    "Prokešová 2011": (
        "Prokešová, M. (2011). Estimators of the asymptotic variance of stationary point "
        "processes: a comparison. Kybernetika 47, 678–695."
    ),
    "Ripley 1977": (
        "Ripley, B. D. (1977). Modelling spatial patterns (with discussion). Journal of the Royal"
        " Statistical Society, Series B 39, 172–212."
    ),
    "Roberts et al. 2017": (
        "Roberts, D. R., Bahn, V., Ciuti, S., Boyce, M. S., Elith, J., Guillera-Arroita, G., "
        "Hauenstein, S., Lahoz-Monfort, J. J., Schröder, B., Thuiller, W., Warton, D. I., Wintle,"
        " B. A., Hartig, F. and Dormann, C. F. (2017). Cross-validation strategies for data with "
        "temporal, spatial, hierarchical, or phylogenetic structure. Ecography 40, 913–929."
    ),
    "Schaap and van de Weygaert 2000": (
        "Schaap, W. E. and van de Weygaert, R. (2000). Continuous fields and discrete samples: "
        "reconstruction through Delaunay tessellations. Astronomy and Astrophysics 363, L29–L32."
    ),
    "Scott 1992": (
        "Scott, D. W. (1992). Multivariate Density Estimation: Theory, Practice, and "
        "Visualization. Wiley, New York."
    ),
    "Shao 2010": (
        "Shao, X. (2010). The dependent wild bootstrap. Journal of the American Statistical "
        "Association 105, 218–235."
    ),
    "Shaw et al. 2021": (
        "Shaw, T., Møller, J. and Waagepetersen, R. P. (2021). Globally intensity-reweighted "
        "estimators for K- and pair correlation functions. Australian & New Zealand Journal of "
        "Statistics 63, 93–118."
    ),
    "Silverman 1986": (
        "Silverman, B. W. (1986). Density Estimation for Statistics and Data Analysis. Chapman and "
        "Hall, London."
    ),
    "Smyth and Wolpert 1999": (
        "Smyth, P. and Wolpert, D. (1999). Linearly combining density estimators via stacking. "
        "Machine Learning 36, 59–83."
    ),
    "Snyder 1987": (
        "Snyder, J. P. (1987). Map Projections: A Working Manual. U.S. Geological Survey "
        "Professional Paper 1395."
    ),
    "Stoyan and Stoyan 1994": (
        "Stoyan, D. and Stoyan, H. (1994). Fractals, Random Shapes and Point Fields: Methods of "
        "Geometrical Statistics. Wiley."
    ),
    "Thomas 1949": (
        "Thomas, M. (1949). A generalization of Poisson's binomial limit for use in ecology. "
        "Biometrika 36, 18–25."
    ),
    "van Lieshout 2012": (
        "van Lieshout, M. N. M. (2012). On estimation of the intensity function of a point "
        "process. Methodology and Computing in Applied Probability 14, 567–578."
    ),
    "Vearncombe and Vearncombe 1999": (
        "Vearncombe, J. and Vearncombe, S. (1999). The spatial distribution of mineralization: "
        "applications of Fry analysis. Economic Geology 94, 475–486."
    ),
    "Waagepetersen 2007": (
        "Waagepetersen, R. P. (2007). An estimating function approach to inference for "
        "inhomogeneous Neyman-Scott processes. Biometrics 63, 252–258."
    ),
    "Warton et al. 2013": (
        "Warton, D. I., Renner, I. W. and Ramp, D. (2013). Model-based control of observer bias "
        "for the analysis of presence-only data in ecology. PLoS ONE 8, e79168."
    ),
    "Wedderburn 1974": (
        "Wedderburn, R. W. M. (1974). Quasi-likelihood functions, generalized linear models, and "
        "the Gauss–Newton method. Biometrika 61, 439–447."
    ),
    "Wilson 1927": (
        "Wilson, E. B. (1927). Probable inference, the law of succession, and statistical "
        "inference. Journal of the American Statistical Association 22, 209–212."
    ),
    "Yao et al. 2018": (
        "Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average "
        "Bayesian predictive distributions. Bayesian Analysis 13, 917–1007."
    ),
    "Yousefi and Carranza 2015": (
        "Yousefi, M. and Carranza, E. J. M. (2015). Prediction–area (P–A) plot and C–A fractal "
        "analysis to classify and evaluate evidential maps for mineral prospectivity modeling. "
        "Computers & Geosciences 79, 69–81."
    ),
}
# A citation stands in brackets, alone or in a list with semicolons.
_CITATION = re.compile(r"(?<=[(;]) ?([^();]+? \d{4})(?=[);])")


def references_in(methods: str) -> list[str]:
    """The works that the text cites, in alphabetical order. So the two cannot disagree."""
    cited = set(_CITATION.findall(methods))
    return [work for citation, work in REFERENCES.items() if citation in cited]
