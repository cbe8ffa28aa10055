"""Between the broker and real equipment: roadside cabinets and live detector feeds."""
