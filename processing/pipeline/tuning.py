"""The pipeline's thresholds, each with its reason. A length in frames is a share of the frame's size."""

# Limits
SMALLEST_SIDE = 48  # pixels: four patches
MOST_SIZE_RATIO = 2.0  # a frame that differs more from the first is no crop or turn of it
MOST_PIXELS = 4 * 10**9  # past this a mosaic takes no new ground: its files would fill over 100 GB
UNMATCHED_FRAMES, UNMATCHED_BYTES = 16, 2**29  # kept to be tried again once the mosaic has grown
WAITING_BYTES = 2**28  # of keyframes: past this the disk sets the pace, so that memory stays bounded
RECENT_BYTES = 2**27  # of keyframes that stay in memory: twenty at 1080p
RECENT_FRAMES, VIDEO_BYTES = 8, 2**26  # but of video, up to deep 4K, enough for a keyframe's neighbours
# For a stream's frames: 45 s of 1080p30, but no more of the free disk.
SPOOL_BYTES, SPOOL_SHARE = 8 * 2**30, 0.25
FILE_SPOOL_BYTES = 5 * 2**28  # so much stays in a laptop's disk cache; a longer file is decoded again
SPOOL_QUEUE_BYTES = 2**27  # that may wait for the disk: most of a second of 1080p30
FULLER = 1.1  # a live mosaic with so many times the frames that could be fused again is kept as it is

# When the optimiser runs
GROWTH = 1.6  # as the keyframes multiply by this, so that its cost for each frame stays level
LATENESS = 1 / 8  # of the keyframes: frames that come during an update are lost if the mosaic is fused again
DEFERRED_GROWTH, DEFERRED_LATENESS = 2.2, 1 / 3  # on a file with a final pass, which loses none
DEFERRED_KEYFRAMES = 4  # that growth waits for so many, which show the lens and the mask well enough to track
ENDING = 2 / 3  # of such a file: a later update would serve few frames
REVISIT_GROWTH = 1.06  # sooner, when a loop is closing
PATIENCE_FRAMES = 20  # on files, its answer is taken after so many frames if keyframes are slow to come
FUSION_LAG = 3  # frames: on files, tracking runs so far ahead of fusion, which keeps both cores busy
LONG_HURRY, PAUSE_S = 4, 0.02  # live, after so many hurried frames it rests so long before each kernel
MOST_CHASES = 3  # rounds of catching up in the background; a faster pan must then wait for the rest
# The final pass begins beside a live pan when no keyframe has come for a second, and twice the usual time.
LULL_FRAMES, LULL_GAPS = 30, 2

# When its answer has moved enough to fuse the mosaic again
MOVED_SHIFT = 3e-4  # frames, in any link: half a pixel at 1080p
MOVED_LOG = 0.01  # of radiance: twice the error on an ideal camera
MOVED_TILT = 0.02  # radians: a horizon that is visibly not level
MOVED_DRIFT = 0.004  # frames, over the whole path: it would be the gap when a loop closes

# Runs of frames in the final pass
RUN_TRAVEL = 0.2  # frames: on new ground a keyframe ends a run sooner, and old ground has had its anchors
RUN_FRAMES = 8  # a quarter of a second, over which a hand's sway is about straight
RUN_LOG_GAIN = 0.2  # a larger change clips other places, and may come with another tone curve
RUN_BYTES = 40 * 2**20  # of pixels that wait for their anchor: seven frames of 1080p
ANCHOR_VOTES = 2  # each stands for several keyframes, so that the two outvote a frame as firmly
UNLIKE_SCALE, UNLIKE_SHARE = 30.0, 0.06  # outvoted so, over more of it, a frame shows what its anchors do not
# What is left of a flow that is taken from the anchors: frames, and a share of the difference between theirs.
FLOW_ERROR, FLOW_ERROR_SHARE = 5e-4, 0.4
MOST_MISPLACED = 1e3  # a factor on variance for that error: less than for a thing that moved

# Parallax
TEMPLATE_SIDE = 720  # pixels: the flow is then good to a fraction of a pixel, in some 20 ms a frame
PARALLAX_PAIRS, PARALLAX_SHARE = 5, 0.05  # of keyframes, and of any one's detail: noise mends none
FAR_STRIP = 9e6  # a factor on variance, a twelfth of a frame from a narrow strip: fusion's grid is finer
MOST_GHOST_SCALE = 1e4  # in the template, so that an outvoted strip is replaced only by those near it
LEFT_BY_FLOW = 0.15  # of the poses' error: what local alignment leaves, by the simulator's truth
WITNESS_SCALE, MOST_WITNESSES = 1e-4, 80  # such a keyframe outweighs every strip; and more add only time
TEMPLATE_WIDTH = 200  # pixels: a narrower frame has too few cells to cut a strip from
TEMPLATE_STEP = 0.05  # frames, from one to the next: wider strips would break near things at their joins
STRIP_PITCH = TEMPLATE_STEP / 2  # so that no two strips are farther apart than that
STRIP_REACH, STRIP_LOG_GAIN = 0.25, 0.5  # a strip so many frames along another, or so much darker, is new
STRIP_BYTES = 2**28  # of frames kept for their strips: at 1080p, those of a frame's travel
PARALLAX_KEYFRAMES = 4  # fewer may agree though there is parallax
ALIGNED_MIDDLE = 0.2  # frames: wider than without local alignment, which leaves less to blur

# What the user is told
MOST_BLUR = 1 / 100  # of a frame's width: in simulation, deblurring brings back most of what that hides
FASTEST = 0.08  # frames, each frame: beyond it tracking is unsure and frames are blurred
NOTICEABLE_AREA = 0.01  # frames: a clipped patch that is worth going back for
NOISY = 0.1  # of radiance: a place with more noise still needs light
SURE_DEPTH, LEAST_DEPTH = 0.25, 0.03  # a confidence, and the share that a pan with no defocus stays under
STILL = 0.03  # frames: a camera that went no farther only trembled
