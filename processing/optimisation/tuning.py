"""The optimiser's thresholds, each with its reason. A length in frames is a share of the frame's size."""

# Which keyframes are linked
LEAST_OVERLAP = 0.08  # of a frame: less holds too few patches to tie two frames
REVISITS = 2  # links to old ground: one closes the loop, and a second guards against a false one
DETOUR = 1.5  # frames travelled beyond the direct way, which make a keyframe a revisit and not a neighbour
DRIFT = 1.5  # frames: before a loop closes, a revisited keyframe may overlap though it seems this far off
DRIFT_SHARE = 0.2  # and of the way travelled, where that is more: a first focal length may be so far off
ON_OLD_GROUND = 0.5  # frames: so near a keyframe, half of what the tracker matches is old
SET_LINKS = 6  # to earlier stills: a tile has four, and a bracket needs a few more
LEAST_SET_OVERLAP = 0.03  # of a frame: a strip three patches wide
RECENT_LINKS = 60  # about two frames of travel: a loop closed within them has left no drift

# How they are tied
FEATURE_CHECK_OVERLAP = 0.3  # with less in common, features are no better a guide than the patches
TIE_TOLERANCES = 2.5  # more than the inliers are kept, since the distortion is not yet known
GUESSED_TIE_SIGMA = 0.002  # frames: about the tracker's error where nothing could be measured

# Bundle adjustment
MOST_ROUNDS = 30  # closing a loop takes about a dozen
SETTLED = 0.02  # of the median residual: a round that changes the residuals less is the last
TIES_PER_LINK = 30  # parallax and rolling shutter err alike across a link, so more ties say no more
MOST_PARALLAX = 0.015  # frames: a link that is off by more is false, not a view of another depth
CLEAN_SCATTER = 2e-4  # frames: past this the model itself is at fault, and not the noise
FOCAL_STEP = 0.25  # the most that log focal length may move in a round, within which it is about linear

# What is believed of a lens before the pan
FOCAL_SIGMA = 1.0  # of its logarithm: anything from wide to long
EXIF_FOCAL_SIGMA = 0.1  # tags are rounded, and ignore crops and focus breathing
SURE_FOCAL = 0.05  # and a pan that leaves it less sure has measured it no better than such a tag
DISTORTION_SIGMA = (0.05, 0.01)  # k1 and k2 as they act at the corner: an ordinary lens has a few percent
PHOTO_DISTORTION_SIGMA = (0.1, 0.08)  # a phone's stills keep a wavy distortion, which its video has lost
FISHEYE_DISTORTION_SIGMA = (0.15, 0.04)  # the equisolid and stereographic projections lie within two sigma
FISHEYE_CENTRE_SIGMA = 0.01  # frames: a lens's mount is no truer
READOUT_SIGMA_S = 0.03  # webcams and phones take 10 to 33 ms

# A head's angles
LEAST_ANGLE_SIGMA = 2e-4  # radians: a hundredth of a degree, about what a good encoder and its bearings hold
MOST_ANGLE_ERROR = 0.05  # frames: angles that are farther off are not those of these frames
ANGLE_SCALE = 0.015  # a short pan's own focal length may be off by this share, whatever its sigma says
MOUNT_STEP = 0.01  # radians: damps the mount's steps, so that it stays put about an axis that nothing shows

# The choice of lens
FISHEYE_START = 1.2  # radians to the corner: the fit reaches both action cameras and 180 degrees from here
NARROWEST_FISHEYE = 0.8  # radians to the corner: a pinhole's polynomial fits anything narrower
WORTH_A_FISHEYE = 0.7  # it must cut a pinhole's scatter to this share
NOISE_SCATTER = 4e-5  # frames: what noise alone leaves, so that no rolling shutter can be hiding in it
REFUTING = 0.6  # the frames' own lens must cut a profile's scatter to this share, or the profile stands

# The choice of motion
LEAST_TRAVEL = 0.1  # frames: less says nothing of the lens or the motion
SURE_TRAVEL = 0.45  # frames: less does not tell a pan from a flat scene
DECIDED_TRAVEL = 0.9  # frames: more adds no evidence, so the motion is not asked again
TRIAL_KEYFRAMES, TRIAL_TIES = 24, 40  # enough to tell one motion from another, at a fixed cost
SET_TRIAL_KEYFRAMES = 150  # of a set of stills, where a circle may close only with the last
UNREACHABLE = 0.6  # frames: chained poses at the right focal length miss no true link by more
OPEN_LOOP = 8.0  # one link that stays unexplained counts as much as three times the scatter
WORTH_ROLLING = 0.6  # a roll and a zoom for each tile must cut the scatter to this share
WORTH_STRETCHING = 0.5  # a plane that a pan has outgrown stays only if it leaves this share of a sphere's
FLAT_ENOUGH = 1.1  # a plane is chosen unless it leaves this many times a sphere's scatter
PLAINLY_TURNING = 10.0  # at this many times, no distortion could redeem the plane
LIKELY_PINCUSHION = 0.06  # a larger k1 on a plane is a turn's stretching, mistaken for the lens's
WORTH_DEFORMING = 0.8  # five more unknowns a frame must cut the scatter to this share
NEGLIGIBLE_SCATTER = 1e-4  # frames: nothing that a freer model could gain would show
FALSE_LINK, FALSE_LINK_SCATTERS = 0.02, 20  # frames, and scatters: a link off by both is a repeated pattern
SURELY_FALSE = 0.1  # frames: no parallax is so large, whatever the scatter
VISIBLE_PARALLAX = 8e-4  # frames of scatter: half a pixel in 640, from which near things blur
STRIPS_PARALLAX = 1.2e-3  # and from which strips give the sharper picture

# Photometry
ONLINE_KEYFRAMES, FINAL_KEYFRAMES = 40, 80  # the most on which the camera is solved, which bounds the cost
RUNS = 4  # of consecutive keyframes, into which those fall: so they span the pan, and still overlap
LEAST_READINGS = 200  # a few for each unknown
SAMPLED_BIAS, MOST_READINGS = 0.002, 8  # for each such misfit, as many readings again; eight times reads all
MASK_TRAVEL = 0.2  # frames: over less, a point crosses too little of the mask to measure it
SPARSE_STEP = 0.35  # frames: with longer steps a point is seen at two or three places, which show no shape
UNSEEN_STOPS = 4.0  # a filter this dense may go unnoticed on so short a pan
EXIF_EXPOSURE_SIGMA = 0.05  # of log exposure, as a tag rounds it to a third of a stop
REPORT_TOLERANCE = 0.1  # log exposure: reports that are off by more are not what the camera did
TILE_GAIN_WEIGHT = 0.05  # of a link's: errors of shading then add up over some five tiles, and no farther
STRAY_NEIGHBOURS = 4  # against which a keyframe outside those runs has its stray light measured
NOISE_PAIRS, NOISE_POINTS = 8, 3000  # fix the noise to a few percent
NOISE_KEYFRAMES = 8  # while tracking, noise is measured again only until the response has about settled

# Motion blur
LEAST_BLUR_PAIRS = 5  # fewer could follow the speeds by chance
REPORTED_BLUR_CHANCE = 0.01  # that an error passes the margin within which frames bear out a reported time
BLIND_BLUR_CHANCE = 0.001  # likewise, for any other: seven knees are tried, and real clips reach 3 sigmas
LEAST_BLUR_PX = 0.7  # less is lost in the blur of resampling

# Warnings
NOTICEABLE_DRIFT = 0.03  # of radiance, from end to end: several times the usual error
FLOOR_STOPS = 2.0  # of mask and exposure: real light would not stay at one level through so many
POOR_FIT = 0.08  # log light: hand-held phone video, with its tone mapping, leaves 2 to 6%
WRONG_NOISE = 2.5  # times a profile's, or so many times less: the gain that steering adds doubles it
WRONG_DENSITY = 0.15  # the share by which a sound filter may differ from its label
