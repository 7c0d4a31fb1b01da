export function parse(text: string): number {
  if (!/^-?\d+$/.test(text)) throw new SyntaxError(`'${text}' is not a whole number.`);
  return Number(text);
}

export function tryParse(text: string, result: { value: number }): boolean {
  const isValid = /^-?\d+$/.test(text);
  result.value = isValid ? Number(text) : 0;
  return isValid;
}
