"""How long a fault can last before the machines lose step."""
