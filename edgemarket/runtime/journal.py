"""What a party's server tells of its work."""

from edgemarket.wire import typed_pb2 as pb


class Journal:
    """This one keeps nothing."""

    def note(self, event: str) -> None:
        pass

    def book(self, job: str, receipts: dict[str, pb.Receipt]) -> None:
        """One epoch's, by agent. They replace any that the job has for this epoch or a later one."""
