"""The thresholds of frame alignment, each with its reason. Those of one patch are compiled into `patches`."""

# Resolution: the longest side, in pixels, of the pictures that are aligned
TRACKING_SIDE = 500  # live: a few hundredths of a pixel in about 2 ms
FINE_SIDE = 1000  # for the record: beyond it a real lens adds blur and no detail
CORRELATION_SIDE = 200  # phase correlation has only to land within the coarse levels' reach
FEATURE_SIDE = 720  # SIFT's time grows with the area, and its matches hardly do

# Which patches count
LEAST_MATCHES = 8  # twice what a homography needs
PLENTY_OF_MATCHES = 6 * LEAST_MATCHES  # with so many, the plainer ones can be spared
STRONGEST_SHARES = 1 / 2, 1 / 3  # that are fitted: the second where they lie at several depths
ONE_DEPTH = 0.15  # of an inlier's tolerance: patches at one depth scatter less than this
COARSE_PATCHES = 48  # enough for the three parameters of a coarse level
LEAST_NCC = 0.65  # unrelated patches seldom correlate better
INLIER_PX = 0.75  # several times a good patch's error
INLIER_SHARE = 0.0025  # of the picture's width, where that is more, since parallax grows with it

# When an alignment is believed, by the share of the patches tried that agree
LEAST_AGREEMENT = 0.25  # a wrong place gets under a tenth
LEAST_RESEMBLANCE = 0.4  # that correlate, wherever they lie: a wrong place gets under a quarter
SURE_AGREEMENT = 0.45  # no other surface in the frame is likely to get more

# The fit
MOST_PASSES = 3  # each reaches four pixels; a frame farther off is for the coarse levels
CLOSE_PX = 0.5  # after a smaller move, matching again would find no new patch
RIGID_SIGMA, DEFORMATION_SIGMA = 0.05, 0.02  # only keep a step finite when the patches leave it open
WORTH_DEFORMING = 0.6  # one frame may leave the pan's model if that cuts its scatter to this share
NEGLIGIBLE_PX = 0.1  # a smaller scatter is not worth the attempt

# Features
FEATURES = 1200  # leaves a few dozen in an overlap of a tenth
LOWE_RATIO = 0.8  # repeating patterns fail it
RANSAC_PX = 3.0  # allows for distortion that is not yet known
LEAST_PAIRS = 10  # chance seldom gives a homography more inliers
MOST_ZOOM = 2.5  # a homography that scales more has collapsed onto a cluster of points
LEAST_AHEAD = 0.25  # the cosine of a ray's angle: a homography cannot hold what a fisheye sees farther out
