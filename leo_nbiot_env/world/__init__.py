"""The models. Each folder has functions in its `__init__` that give the stages of a scenario.

    geometry/   where the beam is: the paper's strip, or real orbits
    traffic/    packets and buffers
    link/       the budgets, the MCS and the formats of blocks
    access/     the three models of random access, and the downlink
    outcome/    deliveries, the service KPIs and energy

`building` turns a scenario into their tables, and `description` says what it held.
"""
