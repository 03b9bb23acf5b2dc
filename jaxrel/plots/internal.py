"""What the packages above `plots` may use, beside its public names. None of it is promised to users."""

# For the figures that only reports have: the same paper, style, limits and handling of text.
from jaxrel.plots._fits._captions import counts_in_words
from jaxrel.plots._fits._cox import draw_curve, draw_residuals
from jaxrel.plots._fits._probability import WEIBULL_SCALE, draw_points, probability_ticks
from jaxrel.plots._fits._without_family import draw_groups
from jaxrel.plots._style import COLOURS, DASHES, caption, legend_beside, plain_log_labels, with_unit
from jaxrel.plots._systems._diagram import MAX_ARROWS, MAX_STATES, with_title
from jaxrel.plots._text import literal, plain_text
