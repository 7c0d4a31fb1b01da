import { Result } from './result';

export default function Page() {
  return <Result />;
}
