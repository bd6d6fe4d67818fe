"""What becomes of retained values. A unit keeps them by slot, and knows nothing of tags."""

from collections import defaultdict

from compiler.diff.tags import Pairing, is_named
from compiler.model.addresses import Address
from compiler.model.project import Project
from compiler.model.rows import Ref
from compiler.model.tags import Tag


def retention(pairing: Pairing) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """A sentence for each slot that passes to another tag, and one for each other value that is lost."""
    holders = {tag.slot: tag for tag in pairing.old_project.tags if tag.slot}
    old_uses, new_uses = _uses(pairing.old_project), _uses(pairing.new_project)
    moves, losses = [], []
    for former, tag in pairing.pairs:
        holder = holders.get(tag.slot) if tag and tag.slot else None
        if tag and holder:
            name = pairing.new.name(tag.address)
            named = is_named(holder) and is_named(tag)
            # A new tag often takes a deleted one's address and slot. Only the same use shows a mere rename.
            renamed = named and holder.name.casefold() != tag.name.casefold()
            if holder is not former or (renamed and old_uses[holder.address] != new_uses[tag.address]):
                was = holder.name if is_named(holder) else pairing.old.name(holder.address)
                moves.append(
                    f"{tag.slot} passes from {was} to {name}, which may start with the value of {was}"
                )
            elif named and holder.type is not tag.type:
                moves.append(
                    f"{tag.slot} keeps {name} as {holder.type.with_article}, "
                    f"but it is now read as {tag.type.with_article}"
                )
        elif former and former.slot and tag:
            losses.append(_loss(former, tag, pairing.new.name(tag.address)))
    return tuple(moves), tuple(losses)


def _loss(former: Tag, tag: Tag, name: str) -> str:
    if tag.slot is None:
        return f"{name} is no longer retentive"
    return f"{name} moves from {former.slot} to {tag.slot}, and its retained value stays behind"


def _uses(project: Project) -> dict[Address, list[object]]:
    """The rows that name each address, without their temporaries."""
    uses: dict[Address, list[object]] = defaultdict(list)
    for row in project.rows:
        operands = [o.address if isinstance(o, Ref) else o for o in (row.enable, *row.inputs, *row.outputs)]
        lasting = [None if isinstance(o, Address) and o.area == "D10" else o for o in operands]
        for operand in lasting:
            if isinstance(operand, Address):
                uses[operand].append((row.opcode, lasting))
    return uses
