"""The one power flow under every study, with its controls, its check and its sensitivities."""
