"""Random access with the standard's classes, levers and signalling. docs/access.md explains it.

In each phase the satellite broadcasts its levers (`levers`), each device that is due meets them
(`gate`), and those that pass send their preambles (`contention`). `control` then sets the levers
for that satellite's next phase, unless an agent does.
"""
