"""Runs a command under Debian's kernel in QEMU, with no network, where its camera drivers can be loaded.

The guest sees this machine's /usr, Python and checkout, read-only and at their own paths.
"""

import lzma
import platform
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

KERNEL = Path("/var/cache/lightsweep/guest-kernel")
MODULES = ["virtio_pci", "9pnet_virtio", "9p", "vivid", "vhci-hcd", "uvcvideo"]
# Three test-pattern webcams: video0 to use, video1 multi-planar, video2 to disconnect for good.
PARAMETERS = {"vivid.ko": "n_devs=3 node_types=1,1,1 multiplanar=1,2,1 num_inputs=1,1,1 input_types=0,0,0"}
TIMEOUT_S = 1200


def missing():
    lacking = [
        tool for tool in ("qemu-system-x86_64", "busybox", "cpio", "modprobe") if not shutil.which(tool)
    ]
    return (
        lacking
        + [f"a kernel in {KERNEL}"] * (not KERNEL.is_dir())
        + ["x86-64"] * (platform.machine() != "x86_64")
    )


def run(command, folder, scratch):
    """Returns what the command and the kernel printed."""
    (version,) = (path.name for path in (KERNEL / "lib/modules").iterdir())
    shares = sorted({"/usr", sys.base_prefix, sys.prefix, str(folder)})
    ramdisk = _build_ramdisk(
        scratch, version, shares, f"cd {shlex.quote(str(folder))} && {shlex.join(command)}"
    )
    qemu = shlex.split(
        "qemu-system-x86_64 -accel tcg -cpu Nehalem -m 1024 -nic none -nodefaults -display none"
    )
    qemu += [
        "-no-reboot",
        "-serial",
        "stdio",
        "-kernel",
        f"{KERNEL}/boot/vmlinuz-{version}",
        "-initrd",
        ramdisk,
    ]
    qemu += ["-append", "console=ttyS0 loglevel=1 panic=-1 mitigations=off"]
    for tag, share in enumerate(shares):
        qemu += [
            "-virtfs",
            f"local,path={share},mount_tag=s{tag},security_model=none,readonly=on,multidevs=remap",
        ]
    try:
        done = subprocess.run(qemu, stdin=subprocess.DEVNULL, capture_output=True, timeout=TIMEOUT_S)
    except subprocess.TimeoutExpired as late:
        return f"{(late.stdout or b'').decode(errors='replace')}\nthe guest hung"
    return (done.stdout + done.stderr).decode(errors="replace").replace("\r", "")


def _build_ramdisk(scratch, version, shares, command):
    root = scratch / "root"
    for name in ("busybox", "modules", "dev", "proc", "sys", "tmp", "etc"):
        (root / name).mkdir(parents=True)
    for name in ("bin", "sbin", "lib", "lib64"):
        (root / name).symlink_to(f"usr/{name}")
    shutil.copy(shutil.which("busybox"), root / "busybox/busybox")
    shutil.copy("/etc/ld.so.cache", root / "etc")
    options = "trans=virtio,version=9p2000.L,msize=512000,ro,cache=loose"
    script = [
        "#!/busybox/busybox sh",
        "/busybox/busybox --install -s /busybox; export PATH=/busybox HOME=/tmp",
        "mount -t devtmpfs dev /dev; mount -t proc proc /proc; mount -t sysfs sys /sys; ip link set lo up",
        *(
            f"insmod /modules/{name} {PARAMETERS.get(name, '')}"
            for name in _copy_modules(version, root / "modules")
        ),
        *(
            f"mkdir -p {at}; mount -t 9p -o {options} s{tag} {at}"
            for tag, at in enumerate(map(shlex.quote, shares))
        ),
        f"({command}) </dev/null 2>&1 | cat",
        "stty sane; poweroff -f",  # stty waits until the console has sent everything
    ]
    (root / "init").write_text("\n".join(script) + "\n")
    (root / "init").chmod(0o755)
    subprocess.run("find . | cpio -o -H newc --quiet > ../ramdisk", shell=True, cwd=root, check=True)
    return str(scratch / "ramdisk")


def _copy_modules(version, destination):
    """Returns their names, in the order in which they must be loaded."""
    query = ["modprobe", "-C", "/dev/null", "-d", KERNEL, "-S", version, "--all", "--show-depends", *MODULES]
    lines = subprocess.run(query, capture_output=True, text=True, check=True).stdout.splitlines()
    names = []
    for path in dict.fromkeys(Path(line.split()[1]) for line in lines if line.startswith("insmod")):
        names.append(path.name.removesuffix(".xz"))
        data = path.read_bytes()
        (destination / names[-1]).write_bytes(lzma.decompress(data) if path.suffix == ".xz" else data)
    return names
