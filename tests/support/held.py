from concurrent.futures import Future


class Held:
    """Background work that waits for the test to run it."""

    def __init__(self):
        self.jobs = []

    def submit(self, seconds, job, *arguments):
        self.jobs.append((Future(), lambda: job(*arguments)))
        return self.jobs[-1][0]
