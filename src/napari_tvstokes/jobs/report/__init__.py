"""What a user is shown of a run: ``tvstokes inspect``, and the page of ``--report``."""
