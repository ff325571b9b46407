"""Which field has which role: as the user says, by its name, or by its values. Else a refusal that shows how."""

from collections import Counter

from edgemarket.errors import InputError
from edgemarket.readers.columns import LEFT_OUT, WIDE, Chosen, Roles, places_chosen, plain
from edgemarket.readers.guessing.guess import Guess, in_words
from edgemarket.readers.reading import Reading


def assign_by_names(reading: Reading, chosen: Chosen, fixed: Roles, nested: bool = False) -> None:
    schema, names = reading.schema, [one.name or "" for one in reading.fields]
    mine = _users_own(reading, chosen, names)
    fixed = {role: place for role, place in fixed.items() if place == LEFT_OUT or place not in mine.values()}
    roles = schema.match(names, {role: fixed[role] for role in fixed if role in schema.names} | mine, nested)
    if len(names) == 1 and not schema.is_met_by(roles) and reading.fields[0].filled:
        roles = reading.guess(roles).roles
    inferred = Guess(reading.fields, roles, mapped=frozenset(mine))
    schema.infer(inferred)
    _heed(inferred, reading)
    if not schema.is_met_by(roles):
        raise _not_enough(reading, roles)
    plain_names = [plain(name) for name in names]
    times_named = Counter(plain_names)
    for role, place in roles.items():
        by_name = place != LEFT_OUT and not isinstance(chosen.get(role), int) and role not in fixed
        if by_name and plain_names[place] and times_named[plain_names[place]] > 1:
            raise InputError(
                f"{reading.place} has two columns named '{names[place]}'. "
                f"Give one by its position, as in --set {reading.key('columns')}.{role}={place + 1}."
            )
    reading.roles = {role: place for role, place in roles.items() if place != LEFT_OUT}


def assign_by_values(reading: Reading, even_share: float) -> None:
    """Where the user has named enough, what is in doubt is left out. Otherwise any doubt is a refusal."""
    mine = _users_own(reading, reading.options.columns, [])
    guess = reading.guess(mine)
    _heed(guess, reading)
    doubts = list(guess.doubts.values())
    if even_share < 0.9 and len(reading.fields) > 3:
        _check_none_has_slipped(mine or guess.roles, reading)
        doubts.append("its lines differ in their number of fields")
    if reading.schema.is_met_by(mine):
        for role in sorted(guess.doubts.keys() - mine.keys()):
            reading.warn(
                f"{guess.doubts[role]}; it is left out unless {reading.key('columns')}.{role} names it"
            )
            guess.roles.pop(role, None)
    elif not reading.schema.is_met_by(guess.roles):
        raise _not_enough(reading, mine)
    elif doubts:
        raise InputError(
            f"{reading.place} has no header, and {'; '.join(doubts)}. {reading.show_fields()}\n"
            f"Name the fields by position, such as {reading.as_flags(_to_suggest(guess, reading))}"
            + _other_ways(reading)
        )
    reading.roles = {role: place for role, place in guess.roles.items() if place != LEFT_OUT}
    if len(reading.fields) > 1:
        reading.form += " with no header"
        if reading.roles.keys() - mine.keys():
            known = f"are taken for {guess.layout}" if guess.layout else "were guessed from their values"
            reading.note(f"the fields {known}; name others by position, with {reading.key('columns')}")


def _heed(guess: Guess, reading: Reading) -> None:
    if guess.refusal:
        raise InputError(f"{reading.place} {guess.refusal} {reading.show_fields()}")
    for role, fields in guess.suspects.items():
        reading.warn(
            f"{' or '.join(one.with_examples() for one in fields[:3])} may be the {in_words(role)}, and is not "
            f"read. If so, use {reading.as_flags({role: fields[0].place})}"
        )


def _check_none_has_slipped(roles: Roles, reading: Reading) -> None:
    """After free text, one position is different fields in different lines, so no mapping can be advised."""
    for role, place in roles.items():
        if place != LEFT_OUT and (one := reading.fields[place]).is_mixed:
            raise InputError(
                f"{reading.place} has lines that differ in their number of fields, so {one.with_examples()} is not "
                f"the {in_words(role)} in all of them. Log free text in quotes, or save the table as CSV."
            )


def _users_own(reading: Reading, chosen: Chosen, names: list[str]) -> Roles:
    reading.schema.check_roles(chosen)
    mine = places_chosen(chosen, names, len(reading.fields))
    for column in (column for role, column in chosen.items() if role not in mine):
        lacked = f"field {column}; they count from 1" if isinstance(column, int) else f"column '{column}'"
        hint = (
            "" if names or isinstance(column, int) else f" It seems to have no header.{_other_ways(reading)}"
        )
        raise InputError(f"{reading.place} has no {lacked}. {reading.show_fields()}{hint}")
    return mine


def _not_enough(reading: Reading, known: Roles) -> InputError:
    schema = reading.schema
    wanted = ", or ".join(" and ".join(needed) for needed in schema.needs if WIDE not in needed)
    guess = reading.guess(known)
    if guess.refusal:
        return InputError(f"{reading.place} {guess.refusal} {reading.show_fields()}")
    new = {role: place for role, place in _to_suggest(guess, reading).items() if role not in known}
    lacking = next(role for role in schema.needs[0] if known.get(role, LEFT_OUT) == LEFT_OUT)
    advice = f"Name yours, or give their positions, as in --set {reading.key('columns')}.{lacking}=NAME"
    if schema.is_met_by(guess.roles):
        doubts = "".join(f"{doubt[0].upper()}{doubt[1:]}. " for doubt in guess.doubts.values())
        advice = f"{doubts}By their values, try {reading.as_flags(new)}"
    others = _other_ways(reading) if reading.fields and reading.fields[0].name is None else ""
    elsewhere = "A table of traffic that names no contents goes in --demand. " * schema.takes_keys
    return InputError(
        f"{reading.place} needs columns for {wanted}. {reading.show_fields()}\n{elsewhere}{advice}{others}"
    )


def _to_suggest(guess: Guess, reading: Reading) -> Roles:
    """What is in doubt, only if it is needed."""
    needed = {role for roles in reading.schema.needs for role in roles}
    optional = guess.doubts.keys() - needed | {"label"}
    return {role: place for role, place in guess.roles.items() if role not in optional}


def _other_ways(reading: Reading) -> str:
    ways = f"\nIf the first row is a header, set {reading.key('header')}=true."
    if reading.schema.takes_keys and "separator" in reading.keys_used:
        ways += f" If each whole line is a key, set {reading.key('separator')}=none."
    return ways
