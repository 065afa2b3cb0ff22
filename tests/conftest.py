import signal

from hypothesis import settings

from lightsweep.processing.runtime.memory import keep_freed_memory

settings.register_profile("seeded", deadline=None, derandomize=True, database=None)
settings.load_profile("seeded")
keep_freed_memory()  # as the command does: or each frame's memory is faulted in again
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
