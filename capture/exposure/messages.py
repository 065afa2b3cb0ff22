"""What exposure control tells users and controllers."""

IGNORED = "it accepts an exposure time, but its picture does not follow it"
UNDONE = "it undoes a change of exposure time, so its automatic gain is still running"


def no_control(camera: str) -> str:
    return f"{camera} has no control of exposure time; use --exposure auto"


def failed_lock(camera: str, cause: str) -> str:
    return f"{camera} cannot hold an exposure: {cause}; use --exposure auto"


def lost_hold(cause: str) -> str:
    return f"the camera's exposure stopped being held: {cause}"


def left_to_camera(cause: str) -> str:
    return f"the camera's own auto-exposure is used, and exposures are measured from the frames: {cause}"


def failed_control(error: Exception) -> str:
    return f"frames had no known exposure for a while: {error}"


def not_linear(slope: float) -> str:
    return (
        f"the camera says that it is linear, but its values grow as exposure to the power {slope:.2f}; "
        "its frames are not marked linear"
    )


def at_limit(*, too_dark: bool) -> str:
    if too_dark:
        return "auto-exposure reached the camera's longest time and highest gain; add light, or lower --rate"
    return "auto-exposure reached the camera's shortest time, and the picture is too bright; add an ND filter"


def flicker(hz: float) -> str:
    return (
        f"the light flickers at {hz:g} Hz; exposures that are multiples of {1e6 / hz:.0f} us do not show it"
    )
