export const Color = { Red: 0, Green: 1 };
export const state = { marks: 0 };
