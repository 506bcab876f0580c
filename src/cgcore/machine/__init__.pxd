# The state machine: its transitions, endings, memory and resumption.
