"""Small tools that know nothing of models: safe writing, locks, lazy properties, the names of symbols."""
