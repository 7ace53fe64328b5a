import os
import select
import signal
import subprocess
import sys

PARENT = """
import subprocess
from streamproc.core.children import child_command
subprocess.run(child_command("import os, re; print(os.getpid(), flush=True); re.match('(a+)+b', 'a' * 60)"))
"""


def test_a_child_that_hangs_with_the_gil_ends_when_its_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        child = int(parent.stdout.readline())
        parent.kill()
        # The pipe ends when the child, which holds it too, has ended.
        if not (has_ended := select.select([parent.stdout], [], [], 20)[0]):
            os.kill(child, signal.SIGKILL)
        assert has_ended and parent.stdout.read() == b""
