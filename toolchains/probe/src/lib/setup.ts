import { state } from '@app/edition';

export const setup = (): void => void (state.isSetUp = true);
