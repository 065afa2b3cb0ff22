"""The matcher's thresholds, each with its reason. A length in frames is a share of the longer side."""

# What is seen of each picture
FEATURE_SIDES = 640, 1280  # pixels, at most: the second is tried only where the first leaves groups apart
COARSE_SIDE = 160  # pixels: at this size, hand-held parallax is within the width of the detail

# Which pairs are tried
NEIGHBOURS = 7  # of each feature: few points are in more pictures, so the last shows how near chance comes
REDUCED_LENGTH, CHECKS = 32, 24  # of the descriptors that vote, and of the search: votes need not be exact
SURE_CANDIDATES, MOST_CANDIDATES = 2, 10  # for each picture: its sides; and its corners, with some to spare
STANDING_OUT = 2.0  # times the lower quartile of a picture's best votes, from which a pair may close a loop

# Whether a pair overlaps
SEED_TOLERANCE = 0.02  # frames: a similarity holds so well over a good part of any lens's overlap
TIE_SIGMA = 0.002  # frames: of a feature about a smooth warp, with some parallax
BEND_SIGMAS = 0.05, 0.15, 0.15, 0.1  # frames, by degree: how far a wide lens's warp is from a similarity
GROWTH_ROUNDS = 5  # each reaches about a tenth of a frame farther
LEAST_TIES, SURE_TIES = 7, 30  # chance gives up to 6; and never the second, unless a pattern repeats
LEAST_AGREEMENT = 0.3  # the correlation of coarse detail over the overlap: unrelated places stay under it
STILL_PX = 1.5  # a feature that moved less may be burnt into the frame
REPEATING = 0.25  # of the ties: if so many runners-up agree on another place, the pattern repeats
DISTRUST = 0.02  # a factor on such a match's strength: any plain match is preferred
MOST_ZOOM = 4.5  # a similarity that scales more has collapsed onto a cluster of points
MOST_TIES = 120  # in a link: patches will measure it again

# Cameras
SAME_SIZE = 0.02  # scans of one bed, and tags of one lens, differ by less
OTHER_ZOOM = 0.18  # of log scale: perspective alone scales a neighbour's overlap by less

# A stage
USUAL_OVERLAP = 0.1  # assumed along an axis on which no tiles match
STAGE_ERROR = 0.08  # frames: backlash is far less, and a wrong order far more
STAGE_SIGMA = 0.01  # frames: loose, so that any match outweighs it
LEAST_STAGE_AGREEMENT = 0.75  # of the matches: in a snake that is read as a raster, under half agree

# A sequence
LEAST_SEQUENCE = 10  # pictures: fewer are matched as a set at little cost
PROBES = 5  # pairs, spread over the files: a majority outvotes a covered lens
LONGEST_PROBE = 0.25  # frames, in two steps: the tracker's prediction reaches no farther
LEAST_PROBE_NCC = 0.6  # other tiles of one orderly sample reach about half
MOST_PROBE_STOPS = 0.6  # auto-exposure changes by less in two frames, and a bracket by more
