"""The commands: arguments and printing only. Each imports its work when it runs, so that --help is quick."""
