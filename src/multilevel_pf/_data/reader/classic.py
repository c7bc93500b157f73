"""rxode2's classic EVID codes, as NONMEM's items.

From the right, a code has two digits for the steady state, two for the compartment, one for the
kind of infusion, and then the compartment's hundreds. An infusion has its rate as AMT, and ends at
a later row with the same code and the opposite AMT.
"""

from collections.abc import Callable

import numpy as np

from .groups import Groups

_STEADY = {1: 0, 10: 1, 20: 2, 40: 1}  # 40 is that of an infusion that has always run
_BY_RATE, _BY_DURATION = 1, 2
_MODELLED, _MODELLED_ENDS = {8: -2.0, 9: -1.0}, (6, 7)


def translate(
    items: dict[str, np.ndarray],
    times: np.ndarray,
    groups: Groups,
    refuse: Callable[[np.ndarray, str, str], None],
) -> None:
    """Change the items of the rows whose EVID is 100 or more."""
    if items["EVID"].max() < 100:
        return
    codes, amounts = items["EVID"].astype(int), items["AMT"]
    is_classic, flags, kinds = codes >= 100, codes % 100, codes // 10**4 % 10
    is_known = np.isin(flags, list(_STEADY)) & np.isin(
        kinds, (0, _BY_RATE, _BY_DURATION, *_MODELLED, *_MODELLED_ENDS)
    )
    refuse(
        is_classic & ~is_known, "EVID", "is a code of rxode2's for an event that is not supported"
    )
    is_infused = is_classic & np.isin(kinds, (_BY_RATE, _BY_DURATION))
    is_end = is_classic & np.isin(kinds, _MODELLED_ENDS) | is_infused & (amounts < 0)
    for rows in groups.rows.values() if is_infused.any() else ():
        ends = rows[is_end[rows]].tolist()
        for row in rows[(is_infused & ~is_end & (flags != 40))[rows]]:
            alike = (k for k in ends if k > row and codes[k] // 100 == codes[row] // 100)
            end = next((k for k in alike if np.isclose(amounts[k], -amounts[row])), None)
            refuse(
                np.arange(len(codes)) == row if end is None else codes < 0,
                "EVID",
                "starts an infusion that no later row ends",
            )
            ends.remove(end)
            length = times[end] - times[row]
            is_by_rate = kinds[row] == _BY_RATE
            items["RATE" if is_by_rate else "DUR"][row] = amounts[row] if is_by_rate else length
            amounts[row] *= length
    is_constant = is_classic & (flags == 40)
    items["RATE"][is_constant], amounts[is_constant | is_end] = amounts[is_constant], 0.0
    for kind, rate in _MODELLED.items():
        items["RATE"][is_classic & (kinds == kind)] = rate
    is_dose = is_classic & ~is_end
    items["CMT"][is_dose] = (codes // 100 % 100 + 100 * (codes // 10**5))[is_dose]
    items["SS"][is_dose] = [_STEADY[flag] for flag in flags[is_dose]]
    items["EVID"][is_dose], items["EVID"][is_end] = 1, 2
