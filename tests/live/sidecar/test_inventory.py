from unittest import mock

from hypothesis import given
from hypothesis import strategies as st

from edgemarket.live.sidecar import inventory


@given(
    st.lists(
        st.one_of(
            st.sampled_from(["look", "restart"]), st.tuples(st.sampled_from("abcde"), st.integers(0, 2))
        )
    )
)
def test_a_mirror_and_its_changes_keep_up_through_restarts_and_long_silences(moves):
    with mock.patch.object(inventory, "_REMEMBERED_CHANGES", 3):
        kept, replica, truth, replayed = inventory.Inventory(), inventory.InventoryReplica(), {}, {}
        for move in [*moves, "look"]:
            if move == "look":
                replayed |= {
                    one.url: one.size_bytes for one in replica.update(kept.view(replica.view.bookmark))
                }
                expected = {url: size for url, size in truth.items() if size}
                assert replica.held == {url: size for url, size in replayed.items() if size} == expected
            elif move == "restart":
                kept, truth = inventory.Inventory(), {}
            else:
                kept.put(*move)
                truth[move[0]] = move[1]
