"""Every option, declared once: its type, choices, range and help.

The public functions name these in their signatures. The command line, study files, the checks of
values and the functions' own help follow from there. Only the standard library is imported.
"""
