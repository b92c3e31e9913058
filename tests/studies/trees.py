"""Kinds of process tree that use known amounts of CPU time and memory.

Each process burns its share and then appends its own CPU time to a file, so their sum is known whoever waits
for them. What a tree holds at its peak is MIB, and a few more for the interpreter.

usage: trees.py KIND FILE MIB SECONDS
"""

import hashlib
import mmap
import os
import signal
import sys
import threading
import time

HOLDING_SECONDS = 0.6  # for which a peak lasts, where several processes make it


def hold(mib):
    """Return so much memory, fresh from the system and all of it touched."""
    memory = mmap.mmap(-1, max(round(mib * 2**20), 1), mmap.MAP_PRIVATE)
    for place in range(0, len(memory), mmap.PAGESIZE):
        memory[place] = 1
    return memory


def burn(seconds):
    began, block = time.thread_time(), bytes(2**16)
    while time.thread_time() < began + seconds:
        hashlib.sha256(block)  # other threads can run meanwhile


class Tree:
    def __init__(self, file, mib, seconds):
        self.file, self.mib, self.seconds = file, float(mib), float(seconds)

    def report(self):
        with open(self.file, "a") as file:  # noqa: PTH123
            print(time.process_time(), file=file)

    def fork(self, work):
        if pid := os.fork():
            return pid
        try:
            work()
            self.report()
        finally:
            os._exit(0)

    def together(self, count, start, mib, then=lambda: None):
        """Have some children hold memory at once. Return when all have let go of it and told their time."""
        (ready, arrive), (release, go), (done, leave) = os.pipe(), os.pipe(), os.pipe()

        def work():
            with hold(mib):
                burn(self.seconds / count)
                os.write(arrive, b".")
                os.read(release, 1)
            self.report()
            os.write(leave, b".")
            then()
            os._exit(0)

        children = [start(work) for _ in range(count)]
        for _ in children:
            os.read(ready, 1)
        time.sleep(HOLDING_SECONDS)
        os.write(go, b"." * count)
        for _ in children:
            os.read(done, 1)
        return children

    def single(self):
        with hold(self.mib):
            burn(self.seconds)

    def threads(self):
        with hold(self.mib):
            workers = [threading.Thread(target=burn, args=(self.seconds / 4,)) for _ in range(4)]
            for step in (threading.Thread.start, threading.Thread.join):
                for worker in workers:
                    step(worker)

    def forks(self):
        for pid in self.together(4, self.fork, self.mib / 4):
            os.waitpid(pid, 0)

    def shared_pages(self):
        with hold(self.mib):
            for pid in self.together(3, self.fork, 0):
                os.waitpid(pid, 0)

    def orphans(self):
        def abandon(work):
            os.waitpid(self.fork(lambda: (os.setsid(), self.fork(work))), 0)

        self.together(2, abandon, self.mib / 2)

    def killed_siblings(self):
        for pid in self.together(2, self.fork, self.mib / 2, then=signal.pause):
            os.kill(pid, signal.SIGKILL)

    def left_running(self):
        self.together(2, self.fork, self.mib / 2, then=signal.pause)

    def never_waited_for(self):
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so the system adds their time to no parent's
        self.together(2, self.fork, self.mib / 2, then=lambda: time.sleep(0.3))
        time.sleep(0.5)

    def short_lived_children(self):
        for number in range(20):
            size = self.mib if number == 10 else 1
            os.waitpid(self.fork(lambda size=size: (hold(size).close(), burn(self.seconds / 20))), 0)

    def one_after_another(self):
        for share in (0.5, 1, 0.7):
            os.waitpid(
                self.fork(lambda share=share: (hold(share * self.mib).close(), burn(self.seconds / 3))), 0
            )

    def chain(self, depth=3):
        with hold(self.mib / 4):
            burn(self.seconds / 4)
            if depth:
                os.waitpid(self.fork(lambda: self.chain(depth - 1)), 0)
            else:
                time.sleep(HOLDING_SECONDS)

    def large_file(self):
        with hold(self.mib), open(f"{self.file}.data", "wb") as file:  # noqa: PTH123
            for _ in range(round(self.mib)):
                file.write(bytes(2**20))
            burn(self.seconds)


KINDS = [name for name in vars(Tree) if name[0] != "_" and name not in ("report", "fork", "together")]


def command(kind, file, mib, seconds):
    return [sys.executable, "-IS", __file__, kind, str(file), str(mib), str(seconds)]


def reported(file):
    return sum(map(float, file.read_text().split()))


if __name__ == "__main__":
    getattr(tree := Tree(*sys.argv[2:]), sys.argv[1])()
    tree.report()
    os._exit(0)
