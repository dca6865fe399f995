"""The `spaces` package as it behaves on ZeroGPU, with one visitor's daily allowance and no GPU."""

import inspect
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import gradio as gr


class StandInSpaces:
    """A call reserves 1.5 times its duration, runs in a fork, and names only the class of an exception."""

    def __init__(self, seconds_left=120):
        self.seconds_left, self.reserved, self.declared = seconds_left, [], 0

    def GPU(self, duration=60):
        def wrap(task):
            assert inspect.isgeneratorfunction(task)
            self.declared += 1
            return lambda *arguments: self._call(task, duration, arguments)

        return wrap

    def _call(self, task, duration, arguments):
        seconds = round(1.5 * (duration(*arguments) if callable(duration) else duration))
        if seconds > self.seconds_left:
            raise gr.Error(
                f"You have exceeded your ZeroGPU quota ({seconds}s requested vs. {self.seconds_left}s left)."
            )
        self.reserved.append(seconds)
        forking = multiprocessing.get_context("fork")
        ours, theirs = forking.Pipe()
        process = forking.Process(target=_serve, args=(task, pickle.dumps(arguments), theirs), daemon=True)
        process.start()
        theirs.close()
        try:
            while (message := ours.recv())[0] == "yield":
                yield message[1]
            if message[0] == "raise":
                raise gr.Error(message[1])
        except EOFError:
            raise gr.Error("GPU task aborted") from None
        finally:
            process.kill()
            process.join()


def _serve(task, arguments, pipe):
    def iterate():
        try:
            for value in task(*pickle.loads(arguments)):
                pipe.send(("yield", value))
            pipe.send(("end",))
        except Exception as error:
            pipe.send(("raise", type(error).__name__))

    ThreadPoolExecutor().submit(iterate).result()
