"""Which observations a local volume takes, and with what weights."""
