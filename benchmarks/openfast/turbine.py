"""The IEA 15 MW turbine in OpenFAST under ROSCO, with an offset to its pitch from the caller."""

import json
import math
import os
import re
import shutil
import socket
import struct
import subprocess

from benchmarks.openfast.programs import PEERS, ROOT, changed, finish, from_wheel, start

STEP, SECONDS, SETTLING = 0.05, 660, 60
ACTUATOR = math.pi / 2, 0.707  # rad/s, and damping ratio
FASTEST_PITCH = math.radians(8)  # a second
_NAME = "IEA-15-240-RWT-Monopile"
_LOCKED = [
    "FlapDOF2",
    "TwFADOF2",
    "TwSSDOF2",
    "YawDOF",
    *(f"Ptfm{x}DOF" for x in ["Sg", "Sw", "Hv", "R", "P", "Y"]),
]


def _write_case(folder, wind):
    """The wheel's files with Task 52's changes: no sea or pile, its pitch rate and setpoint smoother."""
    shutil.copytree(from_wheel("Examples/Test_Cases/IEA-15-240-RWT"), folder)
    case, library = folder / _NAME / f"{_NAME}.fst", folder / "discon.so"
    rosco, source = from_wheel("rosco/lib/libdiscon.so"), ROOT / "benchmarks/openfast/discon.c"
    subprocess.run(
        ["cc", "-shared", "-fPIC", f'-DROSCO="{rosco}"', "-o", library, source, "-ldl"], check=True
    )

    def edit(end, outputs=None, **values):
        file = next(folder.glob(f"*/*{end}" if "Inflow" in end else f"{_NAME}/*{end}"))
        text = changed(file.read_text(), **values)
        if outputs is not None:
            text = re.sub(r"(?s)(OutList [^\n]*\n).*?(?=END)", rf"\1{outputs}", text, count=1)
        file.write_text(text)

    edit(".fst", TMax=SECONDS, DT=STEP, DT_Out=0.1, OutFileFmt=1, OutFmt='"ES15.6E2"', SttsTime=SECONDS)
    edit(".fst", CompSeaSt=0, CompHydro=0, CompSub=0)
    edit("InflowFile.dat", WindType=3, FileName_BTS=f'"{wind}"')
    edit("AeroDyn15.dat", "", BldNd_BladesOut=0)
    edit("ServoDyn.dat", "GenPwr\n", DLL_FileName=f'"{library}"')
    edit("DISCON.IN", LoggingLevel=0, SS_PCGain=0.001, PC_MaxRat=FASTEST_PITCH, PC_MinRat=-FASTEST_PITCH)
    outputs = "RotSpeed\nBldPitch1\nTwrBsMyt\nRootMyb1\nRootMyb2\nRootMyb3\n"
    edit(
        "ElastoDyn.dat",
        outputs,
        BlPitch=15.48,
        BldNodes=25,
        BldNd_BladesOut=0,
        **dict.fromkeys(_LOCKED, False),
    )
    return case


def run(folder, wind, feed_forward):
    """The scores of one run.

    `feed_forward(seconds, motion)` gets the nacelle's speed downwind at each step, and gives degrees.
    """
    case, (ours, theirs) = _write_case(folder, wind), socket.socketpair(type=socket.SOCK_SEQPACKET)
    with ours:
        with theirs:
            environment = os.environ | {"BENCHMARK_SOCKET": str(theirs.fileno())}
            process = start("openfast", case, env=environment, pass_fds=[theirs.fileno()])
        _serve(ours, feed_forward)
    finish(process, case)
    command = [PEERS / "bin/python", ROOT / "benchmarks/peers/openfast_scores.py", case.with_suffix(".out")]
    return json.loads(subprocess.check_output([*command, str(SETTLING)]))


def _serve(controller, feed_forward):
    """ROSCO's command and the offset go through one actuator."""
    (frequency, damping), done = ACTUATOR, -1
    pitch, rate, motion = None, 0.0, 0.0
    while state := controller.recv(12):
        seconds, command, acceleration = struct.unpack("3f", state)
        if round(seconds / STEP) > done:
            done, pitch = done + 1, command if pitch is None else pitch
            motion += STEP * (acceleration - motion / 20)  # the leak keeps the integral from drifting
            wanted = max(command + math.radians(feed_forward(done * STEP, motion)), 0.0)
            rate += STEP * frequency * (frequency * (wanted - pitch) - 2 * damping * rate)
            rate = min(max(rate, -FASTEST_PITCH), FASTEST_PITCH)
            pitch += STEP * rate
        controller.send(struct.pack("f", pitch))
