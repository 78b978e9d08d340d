"""Random access with the standard's classes, levers and signalling. docs/access.md explains it.

In each phase the satellite broadcasts its levers (`levers`), and each device that is due measures
its power (`looking`) and meets them (`gate`). Those that pass send their preambles (`contention`),
and may get `answers`. `control` then sets the levers for that satellite's next phase, unless an
agent does.
"""
