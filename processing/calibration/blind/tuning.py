"""The blind calibration's thresholds, each with its reason. Priors stand beside their terms."""

import numpy as np

# Rounds of Gauss-Newton
FIRST_ROUNDS = 2  # the response is freed only once the rest predicts pixel values well
CURVE_ROUNDS = 2  # then the curve is near enough that its errors do not pass for flare
ADMITTED_ROUNDS = 6  # for flare or flicker to settle
LEAST_STRAY_ROUNDS = 2  # to shed the stray light that the frames do not call for
MOST_FURTHER_ROUNDS = 12  # heavy flare needs more than `ADMITTED_ROUNDS`
HEADWAY = 0.95  # a further round that leaves more than this share of the residual is the last
SOURCE_ROUNDS = 3  # between updates of the light that scatters, which a step of the curve changes little
LONGEST_STEP = 0.6  # in the curve's parameters, within which it is about linear
RADIANCE_STEPS = 3  # of Newton's method for each point, where stray light makes that nonlinear
SMALL_LEAP = np.radians(8)  # a filter's angle has no false minimum so near

# Weights
MODEL_ERROR = 0.002  # of log light: what the splines leave on an ideal camera
CENTRED = 1.08  # residuals about a point's own mean are smaller by this, at six readings a point
LEAST_SCALE = 0.2  # frames with no noise still have rounding
SHARED_ERROR = 2.0  # neighbouring keyframes err alike too, which sums within one keyframe do not show
LEAST_DIRECT = 0.05  # of a reading's light: with less that is not stray, it says nothing of its point
LEAST_SLOPE = 0.05  # of log light in pixel value, so that a flat stretch of a curve cannot outweigh all else

# What the frames can tell
TELLING_LEVERAGE = 12.0  # times the residual: over less range, misfit bends the curve, so it is stiffened
SPARSE_LEVERAGE = 6.0  # the same for stills, whose unlike exposures make much of the misfit the curve's own
LEAST_LEVERAGE = 0.08  # log light: points read over a narrower range say nothing of the response
LEAST_KNOWN_RANGE = 0.2  # log units of known exposure and mask, from which the exponent may be told
SURE_POWER = 0.05  # an exponent that is less sure is little better than an assumed one
PAST_ERROR = 10.0  # how far exposures must outweigh a guessed mask's error to tell the exponent
MOST_OVERDRAWN = 0.005  # of the frames' area: a true flare overdraws only a few of the darkest cells
PLAIN_FLARE = 0.4  # of the residual without it: tone mapping that passes for flare leaves far more
MOST_FLARE_RESIDUAL = 0.06  # log light: frames that still differ by more have some other fault
# Log light. So far from a fit, one linear step underrates flare, and it is tried if it helps at all.
FAR_OFF = 2 * MOST_FLARE_RESIDUAL
WORTH_FLARE = 0.8  # the share of the misfit to which a veil for each keyframe must cut it

# What the frames can refute
SUSPECT_MISFIT = 0.003  # log light: a camera that is as it was said to be leaves about half of this
REFUTING = 0.6  # dropping a claim must cut the misfit to this share; a true one's goes to about 0.95
NEAR_TIE = 1.25  # misfits within this ratio do not choose between two accounts
WRONG_HALO = 2.0  # times a known halo's strength, or so many times less: a true one reads 0.8 to 1.7
LOOSE_REPORT = 0.2  # log exposure: what rounding to whole stops leaves
SURE_REPORT = 0.01  # log exposure: a report with a smaller sigma claims to be exact

# Priors
FREE_EXPOSURE_SIGMA, BALANCE_SIGMA = 2.0, 0.3  # log gain: auto-exposure's range, and auto white balance's
TILE_EXPOSURE_SIGMA = 0.1  # a lamp's drift and bleaching: a trend over the slide is rather the shading's
COLOUR_SHARE = 0.3  # how much less the channels' curves differ from each other than from sRGB
BLACK_SIGMA = 0.03  # of white: limited range that is read as full leaves 0.06 on a linear camera
TONE_SIGMA = 0.1  # of the power by which a phone's tone mapping bends one frame against the others
