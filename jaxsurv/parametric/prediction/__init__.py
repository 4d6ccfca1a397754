"""What a parametric model says of new rows. Read `predictor` first."""

from jaxsurv.parametric.prediction.population import Population
from jaxsurv.parametric.prediction.predictor import HasRows, Predictor
from jaxsurv.parametric.prediction.question import Prediction

__all__ = ["HasRows", "Population", "Prediction", "Predictor"]
