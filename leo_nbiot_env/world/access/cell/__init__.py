"""Access to an NB-IoT cell. docs/access.md explains it, and docs/standard.md lists its rules.

In each phase a satellite broadcasts its `system_information`. A device that is due makes a
`measurement` of the RSRP, and meets the `barring`. Those that pass send preambles on the NPRACH
(`contention`), and may get the `messages` that connect them. `load_control` then sets the cell's
parameters for its next phase, unless an agent does.
"""
